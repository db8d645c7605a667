lang: en
execute:
  enabled: false
  echo: false
  warning: false
format:
  html:
    pagetitle: Report
    minimal: true
    css: report.css
    embed-resources: true
    html-math-method: mathml
    crossrefs-hover: false
    callout-icon: false
