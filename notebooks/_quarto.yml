lang: en
# Papermill has run the notebook already.
engine: markdown
from: markdown-yaml_metadata_block
wrap: none
# The structure is settled before Quarto reads it. A format's own markup is written after Quarto
# has expanded shortcodes, since it would expand those in users' text there.
format:
  html:
    pagetitle: Report
    minimal: true
    template: template.html
    css: report.css
    embed-resources: true
    html-math-method: mathml
    section-divs: false
    filters:
      - {at: pre-ast, path: structure.lua}
      - {at: pre-ast, path: shield.lua}
      - {at: post-quarto, path: shield.lua}
      - {at: post-quarto, path: html.lua}
  typst:
    # The library compiles it, with fonts that are the same on every machine.
    output-ext: typ
    template: template.typ
    shift-heading-level-by: 0
    filters:
      - {at: pre-ast, path: structure.lua}
      - {at: pre-ast, path: shield.lua}
      - {at: post-quarto, path: shield.lua}
      - {at: post-quarto, path: typst.lua}
  docx:
    reference-doc: reference.docx
    filters:
      - {at: pre-ast, path: structure.lua}
      - {at: pre-ast, path: shield.lua}
      - {at: post-quarto, path: shield.lua}
      - {at: post-quarto, path: docx.lua}
