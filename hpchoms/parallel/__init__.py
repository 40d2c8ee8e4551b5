"""Start-up, failure, the task farm and the compiled-kernel cache: what every rank needs."""
