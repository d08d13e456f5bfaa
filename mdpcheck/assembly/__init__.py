"""The assembly system: instances, production, the myopic table, the full and reduced MDPs, simulation."""
