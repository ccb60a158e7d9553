package main

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/pflag"
)

// reportFile is the path of the HTML report, or empty for none.
type reportFile string

func (f *reportFile) addFlag(flags *pflag.FlagSet) {
	flags.StringVar((*string)(f), "html", "", "also write a self-contained report to this `file`")
}

// check finds a bad path before the long work.
func (f reportFile) check() error {
	if _, err := os.Stat(filepath.Dir(string(f))); err != nil {
		return usageErrorf("the report cannot be written: %w", err)
	}
	return nil
}

func (f reportFile) write(render func(io.Writer) error) error {
	if f == "" {
		return nil
	}
	var page bytes.Buffer
	err := render(&page)
	if err == nil {
		// It shows the queries' constants, and whatever values the statistics still hold.
		err = os.WriteFile(string(f), page.Bytes(), 0o600)
	}
	if err != nil {
		return fmt.Errorf("writing the report: %w", err)
	}
	return nil
}
