"""The command language that the scope, the generator and the DAQ have in common."""
