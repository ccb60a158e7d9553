version: "2"

run:
  timeout: 10m

linters:
  default: standard
  enable:
    - depguard
  settings:
    # The direction of imports, as docs/architecture.md draws it.
    depguard:
      rules:
        proxy:
          files: ["${base-path}/proxy/**", "!$test"]
          deny:
            - {pkg: github.com/pgrepro/pgrepro/capture, desc: no stage imports another}
            - {pkg: github.com/pgrepro/pgrepro/store, desc: no stage imports another}
            - {pkg: github.com/pgrepro/pgrepro/synth, desc: no stage imports another}
            - {pkg: github.com/pgrepro/pgrepro/internal/redact, desc: no stage imports another}
            - {pkg: github.com/pgrepro/pgrepro/internal/lab, desc: no stage imports another}
        capture:
          files: ["${base-path}/capture/**", "!$test"]
          deny:
            - {pkg: github.com/pgrepro/pgrepro/proxy, desc: no stage imports another}
            - {pkg: github.com/pgrepro/pgrepro/store, desc: no stage imports another}
            - {pkg: github.com/pgrepro/pgrepro/synth, desc: no stage imports another}
            - {pkg: github.com/pgrepro/pgrepro/internal/redact, desc: no stage imports another}
            - {pkg: github.com/pgrepro/pgrepro/internal/lab, desc: no stage imports another}
        store:
          files: ["${base-path}/store/**", "!$test"]
          deny:
            - {pkg: github.com/pgrepro/pgrepro/proxy, desc: no stage imports another}
            - {pkg: github.com/pgrepro/pgrepro/capture, desc: no stage imports another}
            - {pkg: github.com/pgrepro/pgrepro/synth, desc: no stage imports another}
            - {pkg: github.com/pgrepro/pgrepro/internal/redact, desc: no stage imports another}
            - {pkg: github.com/pgrepro/pgrepro/internal/lab, desc: no stage imports another}
        synth:
          files: ["${base-path}/synth/**", "!$test", "!**/copytest/**"]
          deny:
            - {pkg: github.com/pgrepro/pgrepro/proxy, desc: no stage imports another}
            - {pkg: github.com/pgrepro/pgrepro/capture, desc: no stage imports another}
            - {pkg: github.com/pgrepro/pgrepro/store, desc: no stage imports another}
            - {pkg: github.com/pgrepro/pgrepro/internal/redact, desc: no stage imports another}
            - {pkg: github.com/pgrepro/pgrepro/internal/lab, desc: no stage imports another}
        internal:
          files: ["${base-path}/internal/**", "!${base-path}/internal/testkit/**", "!$test"]
          deny:
            - {pkg: github.com/pgrepro/pgrepro/proxy, desc: nothing in internal imports a stage}
            - {pkg: github.com/pgrepro/pgrepro/capture, desc: nothing in internal imports a stage}
            - {pkg: github.com/pgrepro/pgrepro/store, desc: nothing in internal imports a stage}
            - {pkg: github.com/pgrepro/pgrepro/synth, desc: nothing in internal imports a stage}
        redact:
          files: ["${base-path}/internal/redact/**", "!$test"]
          deny:
            - {pkg: github.com/pgrepro/pgrepro/internal/lab, desc: no stage imports another}
        lab:
          files: ["${base-path}/internal/lab/**", "!$test"]
          deny:
            - {pkg: github.com/pgrepro/pgrepro/internal/redact, desc: imports run downwards}
        copy:
          files: ["${base-path}/internal/copy/**", "!$test"]
          deny:
            - {pkg: github.com/pgrepro/pgrepro/internal/redact, desc: imports run downwards}
            - {pkg: github.com/pgrepro/pgrepro/internal/lab, desc: imports run downwards}
        record:
          files: ["${base-path}/internal/record/**", "!$test"]
          deny:
            - {pkg: github.com/pgrepro/pgrepro/internal/redact, desc: imports run downwards}
            - {pkg: github.com/pgrepro/pgrepro/internal/lab, desc: imports run downwards}
            - {pkg: github.com/pgrepro/pgrepro/internal/copy, desc: imports run downwards}
        sql:
          files: ["${base-path}/internal/sql/**", "!$test"]
          deny:
            - {pkg: github.com/pgrepro/pgrepro/internal/redact, desc: imports run downwards}
            - {pkg: github.com/pgrepro/pgrepro/internal/lab, desc: imports run downwards}
            - {pkg: github.com/pgrepro/pgrepro/internal/copy, desc: imports run downwards}
            - {pkg: github.com/pgrepro/pgrepro/internal/record, desc: imports run downwards}
        text:
          files: ["${base-path}/internal/text/**", "!$test"]
          deny:
            - {pkg: github.com/pgrepro/pgrepro/internal/redact, desc: imports run downwards}
            - {pkg: github.com/pgrepro/pgrepro/internal/lab, desc: imports run downwards}
            - {pkg: github.com/pgrepro/pgrepro/internal/copy, desc: imports run downwards}
            - {pkg: github.com/pgrepro/pgrepro/internal/record, desc: imports run downwards}
            - {pkg: github.com/pgrepro/pgrepro/internal/sql, desc: imports run downwards}
        selfexec:
          files: ["${base-path}/internal/selfexec/**"]
          allow: [$gostd]
        synth-model:
          files: ["${base-path}/synth/internal/model/**", "!$test"]
          deny:
            - {pkg: github.com/pgrepro/pgrepro/synth/internal/read, desc: imports run downwards}
            - {pkg: github.com/pgrepro/pgrepro/synth/internal/search, desc: imports run downwards}
            - {pkg: github.com/pgrepro/pgrepro/synth/internal/write, desc: imports run downwards}
        synth-read:
          files: ["${base-path}/synth/internal/read/**", "!$test"]
          deny:
            - {pkg: github.com/pgrepro/pgrepro/synth/internal/search, desc: imports run downwards}
            - {pkg: github.com/pgrepro/pgrepro/synth/internal/write, desc: imports run downwards}
        synth-search:
          files: ["${base-path}/synth/internal/search/**", "!$test"]
          deny:
            - {pkg: github.com/pgrepro/pgrepro/synth/internal/write, desc: tables are handed over as a dataset}
        synth-write:
          files: ["${base-path}/synth/internal/write/**", "!$test"]
          deny:
            - {pkg: github.com/pgrepro/pgrepro/synth/internal/search, desc: tables are handed over as a dataset}
            - {pkg: github.com/pgrepro/pgrepro/synth/internal/read, desc: tables are handed over as a dataset}
        testkit:
          files: ["!$test", "!${base-path}/internal/testkit/**", "!${base-path}/bench/**", "!**/copytest/**"]
          deny:
            - {pkg: github.com/pgrepro/pgrepro/internal/testkit, desc: it is for tests and benchmarks}

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
