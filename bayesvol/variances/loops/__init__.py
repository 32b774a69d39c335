"""All that follows from one step of a recursion. `kernels.jit.specialised` compiles it for each."""
