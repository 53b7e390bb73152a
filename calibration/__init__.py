"""Raw values to physical ones, and the fitting of those curves."""
