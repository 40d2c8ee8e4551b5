"""What people see of a result folder: one HTML page, and a script for ParaView."""
