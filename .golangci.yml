version: "2"

run:
  build-tags:
    - gate
    - interop

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - gocritic
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  settings:
    revive:
      enable-default-rules: true
      rules:
        - name: dot-imports
          arguments:
            - allowed-packages:
                - github.com/spar-node/spar/internal/test/testkit
                - github.com/spar-node/spar/internal/test/nettest
                - github.com/mmcloughlin/avo/build
                - github.com/mmcloughlin/avo/operand
    staticcheck:
      dot-import-whitelist:
        - github.com/mmcloughlin/avo/build
        - github.com/mmcloughlin/avo/operand
        - github.com/spar-node/spar/internal/test/testkit
        - github.com/spar-node/spar/internal/test/nettest

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes:
        - github.com/spar-node/spar

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
