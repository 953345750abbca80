"""The shots of one parameter point as plain data, with what was stated about their noise."""
