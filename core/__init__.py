"""Mathematics and kernels: no sockets, files or plots."""
