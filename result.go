package tooluse

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"image"
	"image/png"
	"io"
	"net/url"
	"reflect"
	"strings"
	"time"

	"github.com/tooluse/tooluse/internal/charset"
	"github.com/tooluse/tooluse/internal/media"
	"github.com/tooluse/tooluse/internal/schema/fields"
	"github.com/tooluse/tooluse/internal/schema/infer"
)

// A Result is what goes back to the model for a call.
//
// A tool need not take care over it, as whatever the API would refuse is corrected or replaced
// by a note. Blank text is dropped, and invalid UTF-8 becomes U+FFFD. An error result is sent
// as text. Search results become text if they stand beside other kinds of block, and beside a
// [ToolReference] all other blocks are dropped.
type Result struct {
	// Content may hold text, images, documents and search results.
	Content []Block
	// IsError tells the model that the call failed.
	IsError bool
	// EndRun ends the run as a success, once the turn's other calls are
	// answered. To end it as a failure, return an error from [Fatal].
	EndRun bool
	// Data is JSON for the host, such as what a page should show. It is saved with the
	// conversation, and never sent to the model.
	Data json.RawMessage
}

// TextResult returns a Result whose content is one text.
func TextResult(text string) Result { return Result{Content: []Block{Text(text)}} }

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
		return TextResult(v), nil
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
	if b, ok := plainBlock(out); ok {
		return Result{Content: []Block{b}}, nil
	}
	text, err := marshal(out)
	if err != nil {
		return Result{}, fmt.Errorf("the tool ran, but its output has no JSON form: %w", err)
	}
	if string(text) == "{}" { // which may only mean that no field is exported
		switch v := any(out).(type) {
		case error:
			text = []byte(v.Error())
		case *bytes.Buffer, *strings.Builder:
			text = []byte(fmt.Sprint(v))
		case io.Reader:
			return Result{}, fmt.Errorf("the tool ran, but returned a %T, which is not read: it must return the bytes", v)
		}
		return TextResult(string(text)), nil
	}
	return TextResult(string(infer.Output(reflect.ValueOf(out), text))), nil
}

// plainBlock returns the block for a value whose JSON would hide what it holds.
func plainBlock(out any) (Block, bool) {
	v := reflect.Indirect(reflect.ValueOf(out))
	if !v.IsValid() || fields.EncodesItself(v.Type()) {
		return Block{}, false
	}
	switch picture, isImage := out.(image.Image); {
	case isImage:
		var file bytes.Buffer
		err := png.Encode(&file, picture)
		return Image(file.Bytes()), err == nil
	case v.Type() == reflect.TypeFor[time.Duration]():
		return Text(time.Duration(v.Int()).String()), true
	case v.Type() == reflect.TypeFor[url.URL]():
		address, _ := reflect.TypeAssert[url.URL](v)
		return Text(address.String()), true
	case v.Kind() == reflect.String:
		return Text(v.String()), true
	case v.Kind() == reflect.Slice && v.Type().Elem() == reflect.TypeFor[byte]():
		return fileBlock(v.Bytes())
	}
	return Block{}, false
}

// fileBlock returns the block for an image, a PDF or text. ok is false for other data.
func fileBlock(data []byte) (_ Block, ok bool) {
	if _, err := media.Header(bytes.NewReader(data)); err == nil {
		return Image(data), true
	}
	if _, isPDF := media.PDF(data); isPDF {
		return Document("", data), true
	}
	text, _, err := charset.ReadUnicode(data)
	// The control codes below the bell are in no text, nor in a terminal's output.
	return Text(text), err == nil && !strings.ContainsFunc(text, func(r rune) bool { return r < '\a' })
}

// marshal leaves <, > and & alone: the model reads escapes as they stand.
func marshal[T any](v T) ([]byte, error) {
	var buf bytes.Buffer
	enc := json.NewEncoder(&buf)
	enc.SetEscapeHTML(false)
	err := enc.Encode(&v)
	return bytes.TrimSuffix(buf.Bytes(), []byte("\n")), err
}
