"""Show a job's volumes on one page that works from disk."""
