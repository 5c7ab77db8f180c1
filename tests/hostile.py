"""A study whose every name would mean something to HTML, a plot, a terminal, a file system or a spreadsheet."""

SCRIPT = "<script>window.ran=1</script>"
NAMES = ["<script>", "$x$", "[red]", "../x", "=1+1"]

STUDY = f"""
name = "../{SCRIPT}"
mission_time = 100

[system]
blocks = "bridge({", ".join(map(repr, NAMES))})"

[limits]
"$\\\\frac$" = 9

[defaults]
max_units = 2

[components."=2+2"]
life = {{ law = "weibull", shape = 1.5, scale = 400 }}
uses = {{ "$\\\\frac$" = 1 }}
parameters = {{ "<b>$h$" = 3 }}

[components."\\u001b[31m\\u6cf5"]
life = {{ law = "weibull", shape = 1.2, scale = 900 }}
uses = {{ "$\\\\frac$" = 2 }}
parameters = {{ "<b>$h$" = 8 }}

[dependence]
"""
STATED = STUDY + 'family = "gumbel"\ntau = 0.3\n'
LEARNED = STUDY + 'parameters = ["<b>$h$"]\n'
