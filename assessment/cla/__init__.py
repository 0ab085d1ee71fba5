"""The Catch Limit Algorithm of the IWC's Revised Management Procedure."""
