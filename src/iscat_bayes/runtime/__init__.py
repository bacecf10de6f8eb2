"""What a job of the workflow needs around its science: logs, files, receipts and the lock."""
