"""Signal processing that knows nothing of sleep: windows, filters, gaps and statistics."""
