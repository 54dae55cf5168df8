"""Reading and writing: AnnData stores, sheets and tables."""
