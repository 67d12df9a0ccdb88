"""Many images: finding them, planning, the ledger and the summaries."""
