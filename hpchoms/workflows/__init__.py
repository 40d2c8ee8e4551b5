"""The commands, as functions. All but `examples` are collective over their communicator."""
