package sqltext

import (
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/pganalyze/pg_query_go/v6/parser"

	"github.com/pgrepro/pgrepro/internal/selfexec"
)

const (
	childName = "pgrepro-parser"
	// safeBytes is too short for any text or tree to exhaust the C stack.
	safeBytes    = 4 << 10
	childTimeout = time.Minute
)

var (
	isolated atomic.Bool
	shared   child

	errParserDied = errors.New("the parser's process ended on it; it is probably nested too deeply")
)

// Isolate moves all use of the C parser out of this process. Without it, only long texts are moved.
func Isolate() { isolated.Store(true) }

type operation int

const (
	parse operation = iota
	scan
	fingerprint
	deparse
)

type request struct {
	Operation operation
	Input     []byte
}

type response struct {
	Output []byte
	Syntax *parser.Error
	Other  string
}

func init() {
	if !selfexec.Is(childName) {
		return
	}
	_ = syscall.Setrlimit(syscall.RLIMIT_CORE, &syscall.Rlimit{}) // a core would hold a client's statement
	in, out := gob.NewDecoder(os.Stdin), gob.NewEncoder(os.Stdout)
	for {
		var asked request
		if in.Decode(&asked) != nil || out.Encode(asked.answer()) != nil {
			os.Exit(0)
		}
	}
}

func (r request) answer() (answer response) {
	var text string
	var err error
	switch r.Operation {
	case parse:
		answer.Output, err = parser.ParseToProtobuf(string(r.Input))
	case scan:
		answer.Output, err = parser.ScanToProtobuf(string(r.Input))
	case fingerprint:
		text, err = parser.FingerprintToHexStr(string(r.Input))
	case deparse:
		text, err = parser.DeparseFromProtobuf(r.Input)
	}
	answer.Output = append(answer.Output, text...)
	if !errors.As(err, &answer.Syntax) && err != nil {
		answer.Other = err.Error()
	}
	return answer
}

// call is the only way into the C parser.
func call(what operation, input []byte) (output []byte, err error) {
	var answer response
	if asked := (request{what, input}); len(input) <= safeBytes && !isolated.Load() {
		answer = asked.answer()
	} else if answer, err = shared.ask(asked); err != nil {
		return nil, err
	}
	switch {
	case answer.Syntax != nil:
		return nil, answer.Syntax
	case answer.Other != "":
		return nil, errors.New(answer.Other)
	}
	return answer.Output, nil
}

// child is the parser's process. It starts on demand, and ends when its input closes.
type child struct {
	mu       sync.Mutex
	process  *exec.Cmd
	requests *gob.Encoder
	answers  *gob.Decoder
}

func (c *child) ask(asked request) (response, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.process != nil { // one that ended while it was idle is not this text's fault
		if answer, err := c.exchange(asked); err == nil {
			return answer, nil
		}
	}
	if err := c.start(); err != nil {
		return response{}, fmt.Errorf("starting the parser's process: %w", err)
	}
	return c.exchange(asked)
}

func (c *child) start() error {
	process := selfexec.Command(childName)
	var out io.Reader
	in, err := process.StdinPipe()
	if err == nil {
		out, err = process.StdoutPipe()
	}
	if err == nil {
		err = process.Start()
	}
	if err == nil {
		c.process, c.requests, c.answers = process, gob.NewEncoder(in), gob.NewDecoder(out)
	}
	return err
}

func (c *child) exchange(asked request) (answer response, err error) {
	process := c.process
	defer time.AfterFunc(childTimeout, func() { _ = process.Process.Kill() }).Stop()
	if c.requests.Encode(asked) == nil && c.answers.Decode(&answer) == nil {
		return answer, nil
	}
	_ = process.Process.Kill()
	_ = process.Wait() // it failed, one way or another
	c.process = nil
	return response{}, errParserDied
}
