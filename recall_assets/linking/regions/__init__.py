"""Work on two stored layers of any size and in any order, a region at a time."""
