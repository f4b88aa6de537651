"""The tariff that users edit: its tables as frames, its history, and reading it back from a workbook."""
