# The study files to run. Paths start from the folder with the Snakefile, and * matches any name.
studies:
  - config/studies/*.yaml
results: results
# auto takes Quarto where it is on the PATH, and Pandoc otherwise.
renderer: auto
# Fewer formats take less time.
formats: [html, pdf, docx]
