// Package config fills a command's flags from the environment and a YAML file.
//
// The flag --store-max-age is the key store-max-age and the variable
// PGREPRO_STORE_MAX_AGE. The command line wins over the variable, and the
// variable over the file. One file serves all commands: each takes its own keys.
// A YAML list sets a flag once per item, and a map once per name=value pair.
package config

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/pflag"
	"github.com/spf13/viper"

	"github.com/pgrepro/pgrepro/internal/text/spelling"
	"github.com/pgrepro/pgrepro/internal/text/textfile"
)

const (
	variablePrefix = "PGREPRO"
	maxFileBytes   = 1 << 20
)

// Source is where a command's settings come from.
type Source struct {
	// Path is the config file, or empty for none.
	Path string
	// Keys lists the flags of all commands. Any other key in the file is an error.
	Keys []string
	// Args is the command line, which Reload parses again.
	Args []string

	typed []string
}

// Variable returns the name of the environment variable for a flag.
func Variable(flag string) string {
	return variablePrefix + "_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// Apply sets the flags that the command line left alone. Call it once, after parsing.
func (s *Source) Apply(flags *pflag.FlagSet) error {
	flags.Visit(func(flag *pflag.Flag) { s.typed = append(s.typed, flag.Name) })
	return s.fill(flags)
}

// OnCommandLine reports whether a flag was typed, rather than set by a variable or the file.
func (s *Source) OnCommandLine(flag string) bool { return slices.Contains(s.typed, flag) }

// Reload reads the file again into a fresh set of flags, bound to fresh variables,
// so that an error leaves the running configuration as it was.
func (s *Source) Reload(fresh *pflag.FlagSet) error {
	WidenDurations(fresh)
	fresh.SetOutput(io.Discard)
	fresh.ParseErrorsAllowlist.UnknownFlags = true
	if err := fresh.Parse(s.Args); err != nil {
		return err
	}
	return s.fill(fresh)
}

// MisspeltVariables warns of variables that are nearly a setting's. They are not
// errors, since Kubernetes sets variables with this prefix for a service of that name.
func (s *Source) MisspeltVariables() (warnings []string) {
	for _, assignment := range os.Environ() {
		name, _, _ := strings.Cut(assignment, "=")
		key, ours := strings.CutPrefix(name, variablePrefix+"_")
		if key = keyName(key); !ours || slices.Contains(s.Keys, key) || key == "config" || key == "port" {
			continue
		}
		if meant := spelling.Nearest(key, s.Keys); meant != "" {
			warnings = append(warnings, fmt.Sprintf("%s is not a setting; did you mean %s?", name, Variable(meant)))
		}
	}
	return warnings
}

func (s *Source) fill(flags *pflag.FlagSet) error {
	settings, err := s.read()
	if err != nil {
		return err
	}
	var errs []error
	flags.VisitAll(func(flag *pflag.Flag) {
		if flag.Changed || !slices.Contains(s.Keys, flag.Name) {
			return
		}
		switch value := settings.Get(flag.Name).(type) {
		case string:
			if err := set(flag, entry{values: []string{value}}); err != nil {
				errs = append(errs, fmt.Errorf("%s: %w", Variable(flag.Name), err))
			}
		case entry:
			if err := set(flag, value); err != nil {
				errs = append(errs, fmt.Errorf("%s:%d: %s: %w", s.Path, value.line, flag.Name, err))
			}
		}
	})
	return errors.Join(errs...)
}

func (s *Source) read() (*viper.Viper, error) {
	settings := viper.NewWithOptions(
		viper.WithDecoderRegistry(fileDecoder{path: s.Path, known: s.Keys}),
		viper.EnvKeyReplacer(strings.NewReplacer("-", "_")),
	)
	settings.SetEnvPrefix(variablePrefix)
	settings.AutomaticEnv()
	if s.Path == "" {
		return settings, nil
	}
	text, err := textfile.Read(s.Path, maxFileBytes)
	if err != nil {
		return nil, fmt.Errorf("reading the config file: %w", err)
	}
	settings.SetConfigType("yaml")
	err = settings.ReadConfig(strings.NewReader(text))
	if parse := (viper.ConfigParseError{}); errors.As(err, &parse) {
		err = parse.Unwrap()
	}
	return settings, err
}

var scalarTypes = []string{"string", "bool", "duration", "size", "int", "int64", "uint", "uint64", "float64"}

// booleans holds the spellings of YAML and PostgreSQL that Go does not know.
var booleans = map[string]string{"on": "true", "yes": "true", "off": "false", "no": "false"}

func set(flag *pflag.Flag, e entry) error {
	kind := flag.Value.Type()
	if e.plural && slices.Contains(scalarTypes, kind) {
		return errors.New("expected one value, not a list or a map")
	}
	if list, ok := flag.Value.(pflag.SliceValue); ok && e.plural {
		flag.Changed = true
		return list.Replace(e.values)
	}
	for _, value := range e.values {
		if spelt, ok := booleans[strings.ToLower(value)]; ok && kind == "bool" {
			value = spelt
		}
		if err := flag.Value.Set(value); err != nil {
			if strings.HasPrefix(err.Error(), "strconv.") {
				return fmt.Errorf("%q is not a valid %s", value, strings.TrimRight(kind, "0123456789"))
			}
			return err
		}
		flag.Changed = true
	}
	return nil
}
