"""The method, from batches of WKB to links. `pipeline` lists the stages in order."""
