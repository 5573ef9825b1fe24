"""The paper's pyramid in ordinary PyTorch. It runs wherever no kernel does, and checks them."""
