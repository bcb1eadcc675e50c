"""The readers behind `faiss_rslm.vector_files.open_vectors`: a module for each family of formats."""
