package main

import (
	"fmt"
	"io"
	"log/slog"

	"github.com/pgrepro/pgrepro/internal/text/safetext"
)

func newLogger(out io.Writer, levelName, format string) (*slog.Logger, error) {
	var level slog.Level
	if levelName == "warning" {
		levelName = "warn"
	}
	if level.UnmarshalText([]byte(levelName)) != nil {
		return nil, fmt.Errorf("log-level is %q; use debug, info, warn or error", levelName)
	}
	options := &slog.HandlerOptions{Level: level, ReplaceAttr: maskAttribute}
	switch format {
	case "text":
		return slog.New(slog.NewTextHandler(out, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(out, options)), nil
	}
	return nil, fmt.Errorf("log-format is %q; use text or json", format)
}

func maskAttribute(_ []string, attr slog.Attr) slog.Attr {
	switch value := attr.Value.Any().(type) {
	case string:
		return slog.String(attr.Key, safetext.MaskPasswords(value))
	case error:
		return slog.String(attr.Key, safetext.MaskPasswords(value.Error()))
	}
	return attr
}
