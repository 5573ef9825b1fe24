"""NumPy's .npy and .npz files, SMPL and AMASS among them. Pickled objects are never loaded."""
