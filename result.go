package tooluse

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
)

// A Result is a tool's answer to a call. A tool need not take care over it:
// whatever the API would refuse is mended or replaced by a note.
type Result struct {
	// Content may hold text, images, documents and search results.
	Content []Block
	// IsError tells the model that the call failed.
	IsError bool
	// EndRun ends the run as a success, once the turn's other calls are
	// answered. To end it as a failure, return an error from [Fatal].
	EndRun bool
}

// Text joins the result's text blocks.
func (r Result) Text() string { return Message{Content: r.Content}.Text() }

// Fatal marks a tool's error as one that ends the run. No further call starts,
// the model is told of the error as of any other, and the run returns it with
// [ErrToolFatal]. From a call that started early and is dropped, the error is
// dropped too. Fatal(nil) is nil.
func Fatal(err error) error {
	if err == nil {
		return nil
	}
	return &fatalError{err}
}

type fatalError struct{ error }

func (e *fatalError) Unwrap() error { return e.error }

// fatalCause returns the run's error for a tool's fatal one, and else nil. It
// drops the mark, so that a run inside a tool does not end the run around it.
func fatalCause(name string, err error) error {
	if fatal, ok := errors.AsType[*fatalError](err); ok {
		return fmt.Errorf("%w: %s: %w", ErrToolFatal, name, fatal.error)
	}
	return nil
}

func failure(text string) Result { return Result{Content: []Block{Text(text)}, IsError: true} }

// resultOf turns what a [Func] returned into a Result.
func resultOf[Out any](out Out) (Result, error) {
	switch v := any(out).(type) {
	case string:
		return Result{Content: []Block{Text(v)}}, nil
	case Block:
		return Result{Content: []Block{v}}, nil
	case []Block:
		return Result{Content: v}, nil
	case Result:
		return v, nil
	case *Result:
		if v == nil {
			return Result{}, nil
		}
		return *v, nil
	}
	text, err := marshal(out)
	if err != nil {
		return Result{}, fmt.Errorf("the tool ran, but its output has no JSON form: %w", err)
	}
	return Result{Content: []Block{Text(string(text))}}, nil
}

// marshal leaves <, > and & alone: the model reads escapes as they stand.
func marshal[T any](v T) ([]byte, error) {
	var buf bytes.Buffer
	enc := json.NewEncoder(&buf)
	enc.SetEscapeHTML(false)
	err := enc.Encode(&v)
	return bytes.TrimSuffix(buf.Bytes(), []byte("\n")), err
}
