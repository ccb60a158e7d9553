package config

import (
	"github.com/spf13/pflag"

	"github.com/pgrepro/pgrepro/internal/text/units"
)

// durationFlag lets one of pflag's duration flags accept PostgreSQL's spellings.
type durationFlag struct{ pflag.Value }

func (f durationFlag) Set(text string) error {
	duration, err := units.ParseDuration(text)
	if err != nil {
		return err
	}
	return f.Value.Set(duration.String())
}

// WidenDurations makes every duration flag of the set accept what units.ParseDuration does.
func WidenDurations(flags *pflag.FlagSet) {
	flags.VisitAll(func(flag *pflag.Flag) {
		if _, done := flag.Value.(durationFlag); !done && flag.Value.Type() == "duration" {
			flag.Value = durationFlag{flag.Value}
		}
	})
}
