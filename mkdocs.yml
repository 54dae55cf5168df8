site_name: clrseq
site_description: The genes that track a case-only response, and how much of each the controls share.
strict: true
use_directory_urls: false # so that the site opens from a folder, with no server
hooks: [docs/reference.py]
exclude_docs: |
  *.py
  __pycache__/
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false # it would come from the network

markdown_extensions:
  - toc: {permalink: true}

nav:
  - Start here: index.md
  - Guide:
      - "Tutorial: bulk samples": tutorial-bulk.md
      - "Tutorial: cells from donors": tutorial-pseudobulk.md
      - "Tutorial: pseudotime": tutorial-cells.md
      - "Tutorial: curves": tutorial-curves.md
      - "Tutorial: survival": tutorial-survival.md
      - results.md
      - report.md
      - coming-from.md
      - troubleshooting.md
      - glossary.md
  - Reference:
      - commands.md
      - columns.md
      - python.md
      - workflow.md
      - inputs.md
      - tables.md
      - warnings.md
      - gene-sets.md
      - combine.md
      - prediction.md
      - method.md
      - accuracy.md
      - simulations.md
      - performance.md
      - format.md
      - upgrading.md
      - contributing.md
