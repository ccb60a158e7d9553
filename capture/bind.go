package capture

import (
	"cmp"
	"context"
	"slices"

	"github.com/pgrepro/pgrepro/capture/internal/charset"
	"github.com/pgrepro/pgrepro/capture/internal/side"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// bind finds the types of the parameters, and the text of their values.
func (l *live) bind(ctx context.Context) error {
	s := l.sample
	l.query.Params = slices.Repeat([]workload.Param{{Unknown: true}}, max(l.statement.Placeholders(), len(s.Params), len(l.statement.Arguments)))
	if len(l.query.Params) == 0 || !l.mayDescribe() {
		return l.bindText()
	}
	err := l.conn.As(ctx, l.disguise(), func(session *side.Session) error {
		if err := l.describe(ctx, session, s.declaredTypes()); err != nil {
			return err
		}
		// An argument is computed under the rules for a re-run, but the statement itself may write.
		if err := l.bindArguments(ctx, session, l.verdict.Pure && !l.outranksClient(l.conn) && l.capturer.options.Plans != PlansOff); err != nil {
			return err
		}
		return l.bindBinary(ctx, session)
	})
	return cmp.Or(err, l.bindText())
}

func (l *live) bindText() error {
	if l.sample.Prepared != nil {
		return nil
	}
	for i, value := range l.sample.Params[:min(len(l.sample.Params), len(l.query.Params))] {
		param := &l.query.Params[i]
		if value == nil {
			param.Null, param.Unknown = true, false
		} else if !l.sample.isBinary(i) {
			text, err := charset.Decode(string(value), l.sample.Session.Encoding)
			if err != nil {
				return err
			}
			param.Value, param.Unknown = text, false
		}
	}
	return nil
}

func (l *live) bindBinary(ctx context.Context, session *side.Session) error {
	var positions []int
	var types []uint32
	var values [][]byte
	for i, value := range l.sample.Params[:min(len(l.sample.Params), len(l.types))] {
		if value != nil && l.sample.isBinary(i) && l.sample.Prepared == nil {
			positions, types, values = append(positions, i), append(types, l.types[i]), append(values, value)
		}
	}
	if len(values) == 0 {
		return nil
	}
	encoding := cmp.Or(l.sample.Session.Encoding, "UTF8")
	texts, err := session.Print(ctx, types, values, encoding)
	if err != nil {
		return err
	}
	for n, i := range positions {
		if l.query.Params[i].Value, err = charset.Decode(string(texts[n]), encoding); err != nil {
			return err
		}
		l.query.Params[i].Unknown = false
	}
	return nil
}
