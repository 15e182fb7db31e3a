"""One product's equations, on arrays: its `sales`, and entry that is `sharp`, as in the paper, or `noisy`."""
