"""Link two geometry layers at a certified recall."""
