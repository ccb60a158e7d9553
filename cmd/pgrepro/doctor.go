package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pgrepro/pgrepro/capture"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
)

func newDoctorCommand() *cobra.Command {
	var options capture.Options
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Say what a role can capture, and print the SQL that fixes the rest",
		Long: `Doctor checks the role, the statistics it can see, TLS and auto_explain. It changes
nothing. It exits with 3 if copies would lack statistics that the planner reads.`,
		Example: "  pgrepro doctor --upstream postgres://pgrepro@db/app",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			findings, fit, err := capture.Examine(cmd.Context(), options)
			switch {
			case err != nil:
				return err
			case asJSON:
				err = json.NewEncoder(cmd.OutOrStdout()).Encode(findings)
			default:
				err = printFindings(cmd.OutOrStdout(), findings)
			}
			if err == nil && !fit {
				return exitError{errors.New("captures with this role would be incomplete"), exitCheckFailed}
			}
			return err
		},
	}
	cmd.Flags().StringVar(&options.Upstream, "upstream", "", "`URL` of the production database")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the findings as a JSON array")
	cobra.CheckErr(cmd.MarkFlagRequired("upstream"))
	return cmd
}

func printFindings(out io.Writer, findings []capture.Finding) error {
	var text strings.Builder
	for _, finding := range findings {
		fmt.Fprintf(&text, "%-8s %s: %s\n", finding.Level, finding.Check, safetext.Line(finding.Text))
		for _, statement := range finding.Fix {
			fmt.Fprintf(&text, "           %s\n", safetext.Block(statement))
		}
	}
	_, err := io.WriteString(out, text.String())
	return err
}
