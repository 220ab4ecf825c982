"""What `crossed` derives from the data before any sampling. Nothing here imports PyMC."""
