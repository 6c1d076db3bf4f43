package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/internal/charset"
	"github.com/tooluse/tooluse/view"
)

func viewFile(ctx context.Context, c console, f viewFlags) (timeline *view.Timeline, err error) {
	var data []byte
	name := f.path
	if name == "-" {
		name = "standard input"
		data, err = io.ReadAll(c.in)
	} else {
		data, err = os.ReadFile(name)
	}
	switch {
	case err != nil:
		return nil, err
	case f.id != "" || f.prefix != "":
		return nil, fmt.Errorf("an id or a prefix is for a store's folder, and %s is not a folder", name)
	case bytes.HasPrefix(data, []byte(logMagic)):
		timeline, err = viewLog(ctx, data)
	default:
		timeline, err = viewJSON(data, filepath.Base(name))
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return timeline, nil
}

// viewJSON reads a saved conversation, or messages: an array of them, one on each line, or
// the member "messages" of an object, such as the body of a request.
func viewJSON(data []byte, title string) (*view.Timeline, error) {
	text, _, err := charset.ReadUnicode(data)
	if err != nil {
		return nil, fmt.Errorf("the file is %w", err)
	}
	values, err := splitJSON(text)
	if err != nil {
		return nil, err
	}
	if len(values) == 1 {
		var object struct{ Format, Messages json.RawMessage }
		list := values[0]
		if json.Unmarshal(list, &object) == nil && object.Messages != nil {
			list = object.Messages
		}
		if string(object.Format) == `"tooluse.conversation"` {
			var conv tooluse.Conversation
			if err := conv.UnmarshalJSON(values[0]); err != nil {
				return nil, err
			}
			return view.Of(&conv), nil
		}
		if list[0] == '[' {
			values = nil
			if err := json.Unmarshal(list, &values); err != nil {
				return nil, err
			}
		}
	}
	return viewMessages(values, title)
}

func viewMessages(values []json.RawMessage, title string) (*view.Timeline, error) {
	history := make([]tooluse.Message, len(values))
	for i, value := range values {
		err := history[i].UnmarshalJSON(value)
		if err == nil && history[i].Role == "" {
			err = errors.New("it has no role")
		}
		if err != nil {
			return nil, fmt.Errorf("this is not a saved conversation, and item %d is not a message: %w", i, err)
		}
	}
	timeline := view.OfMessages(history)
	timeline.Title = title
	return timeline, nil
}

// splitJSON returns the one or more values in text.
func splitJSON(text string) (values []json.RawMessage, err error) {
	for d := json.NewDecoder(strings.NewReader(text)); ; {
		var value json.RawMessage
		start := d.InputOffset()
		switch err := d.Decode(&value); {
		case err == nil:
			values = append(values, value)
		case errors.Is(err, io.EOF) && len(values) > 0:
			return values, nil
		case errors.Is(err, io.EOF):
			return nil, errors.New("the file is empty")
		case errors.Is(err, io.ErrUnexpectedEOF):
			return nil, errors.New("the JSON ends too early, so the file may have been cut off")
		default:
			// A Decoder's offsets leave out the space between values, and Unmarshal's do not.
			if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text[start:]), &value)); ok {
				start += syntax.Offset - 1
			}
			return nil, fmt.Errorf("line %d is not JSON: %w", 1+strings.Count(text[:start], "\n"), err)
		}
	}
}
