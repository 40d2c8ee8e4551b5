"""The stages that the commands are made of, and the result folder that they share. All are collective."""
