// Package validate checks a tool's input against its schema, mends common slips,
// fills defaults, and decodes the result without letting anything unchecked by.
//
// The verdict is that of santhosh-tekuri/jsonschema, with a shortcut for valid
// input to plain schemas. This package keeps from the validator the schemas and
// inputs on which it would load, panic or run for ever, and words its errors for
// the model. Every schema is read as draft 2020-12 with formats asserted,
// whatever its $schema says.
package validate

import (
	"fmt"
	"sync"

	"github.com/tooluse/tooluse/internal/schema/spec"
)

// A Schema checks inputs. It is safe for concurrent use.
type Schema struct{ program func() *program }

// Compile checks that schema is usable. It never reads a file or the network.
// The costly part of the work waits for the first input, since most tools of a
// large catalogue are never called.
func Compile(schema []byte) (*Schema, error) {
	if _, _, err := spec.Parse(schema); err != nil {
		return nil, err
	}
	source := string(schema)
	return &Schema{sync.OnceValue(func() *program { return build(source) })}, nil
}

// Check returns nil, or an error that lists every fault with its path, what was
// wanted and what came. The text is the same on every run, and under 16 KB.
func (s *Schema) Check(input []byte) (err error) {
	defer contain(&err)
	p := s.program()
	if _, ok := p.plain.accept(input, false, len(p.byLocation)); ok {
		return nil
	}
	return p.run(input, func(value any) error { return p.explain(value, p.root.Validate(value)) })
}

// Prepare mends input, if mend is set, fills in defaults and checks the result,
// which it returns. That is input itself when nothing changed, and otherwise
// keeps key order and number text. Each mend is described by its path and kind,
// without values. A duration in words becomes a number even without mend.
func (s *Schema) Prepare(input []byte, mend bool) (out []byte, mended []string, err error) {
	defer contain(&err)
	p := s.program()
	if out, ok := p.plain.accept(input, true, len(p.byLocation)); ok {
		return out, nil, nil
	}
	return p.prepare(input, mend)
}

func (p *program) prepare(input []byte, mend bool) (out []byte, mended []string, err error) {
	out = input
	err = p.run(input, func(sent any) error {
		value, verdict := p.complete(sent)
		if verdict != nil && (mend || p.durations) {
			if better := newMender(input, sent, !mend).apply(p.root, sent); !same(better, sent) {
				mended = describeMends(sent, better)
				value, verdict = p.complete(better)
			}
		}
		if !same(value, sent) {
			out = encodeLike(input, value)
		}
		return p.explain(value, verdict)
	})
	return out, mended, err
}

// contain turns a panic in the validator into an error.
func contain(err *error) {
	if r := recover(); r != nil {
		*err = fmt.Errorf("the input could not be checked: %v", r)
	}
}

// run parses input and hands it to use, with the program ready for one input.
func (p *program) run(input []byte, use func(any) error) error {
	value, err := parse(input)
	if err != nil {
		return err
	}
	if p.memo != nil {
		p.memo.acquire()
		defer p.memo.release()
	}
	return use(value)
}

// complete fills in defaults and validates. Defaults never spoil a valid input,
// as they could under oneOf, not or maxProperties.
func (p *program) complete(value any) (filled any, verdict error) {
	filled = p.fill(value)
	verdict = p.root.Validate(filled)
	if verdict != nil && !same(filled, value) && p.root.Validate(value) == nil {
		return value, nil
	}
	return filled, verdict
}
