"""The verbs, one file each, and the pipeline that they share."""
