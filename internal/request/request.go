package request

import (
	"slices"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// Fields are a request's top-level members other than its prompt and messages.
type Fields []Field

// A Field is a key with a raw JSON value.
type Field struct {
	Key   string
	Value rawjson.Value
}

// Get returns a field's value, or "".
func (f Fields) Get(key string) rawjson.Value {
	for _, field := range f {
		if field.Key == key {
			return field.Value
		}
	}
	return ""
}

// Set sets a field, or removes it if value is "".
func (f *Fields) Set(key string, value rawjson.Value) {
	i := slices.IndexFunc(*f, func(field Field) bool { return field.Key == key })
	switch {
	case value == "" && i >= 0:
		*f = slices.Delete(*f, i, i+1)
	case i >= 0:
		(*f)[i].Value = value
	case value != "":
		*f = append(*f, Field{key, value})
	}
}

// SetIn sets a member of a field that is an object, or removes it if value is "".
func (f *Fields) SetIn(key, member string, value rawjson.Value) {
	obj := f.Get(key)
	if !rawjson.IsObject(obj) {
		obj = "{}"
	}
	if value != "" {
		obj = rawjson.Set(obj, member, value)
	} else if obj = rawjson.Delete(obj, member); obj == "{}" {
		obj = ""
	}
	f.Set(key, obj)
}

// Clone returns a copy with room to grow.
func (f Fields) Clone() Fields { return append(make(Fields, 0, len(f)+4), f...) }

// A Request is everything that goes into one body.
type Request struct {
	Fields Fields
	Prompt prompt.Prompt
	Log    *history.Log
	// Facts are those of the log and the tail.
	Facts history.Facts
	// Tail follows the log, and joins it only with the reply.
	Tail  []history.Entry
	Cache Cache
	// Betas go in a header. With OldVersion, so does the previous version of the API.
	Betas      []string
	OldVersion bool
	// Held is how many messages the server holds in a thread. If it holds any,
	// it holds the prompt too.
	Held int
}

// New returns a request for the messages of a log.
func New(fields Fields, p prompt.Prompt, log *history.Log) Request {
	return Request{Fields: fields, Prompt: p, Log: log, Facts: log.Facts()}
}

// Append adds a message to the tail.
func (r *Request) Append(m history.Message) {
	e := history.Encode(m)
	r.Tail = append(r.Tail, e)
	r.Facts.Add(e)
}

// Body assembles the request. Messages come last, so that each body of a
// conversation extends the one before it.
func (r *Request) Body() *Body {
	marks := r.plan()
	head := append(make([]byte, 0, 256), '{')
	for _, f := range r.Fields {
		head = append(append(append(rawjson.AppendString(head, f.Key), ':'), f.Value...), ',')
	}
	if marks.top != "" {
		head = append(append(head, marks.top[1:]...), ',')
	}
	pieces := append(make([]rawjson.Value, 0, 12), rawjson.Value(head))
	if tools := r.Prompt.Tools; r.Held == 0 && tools.Len() > 0 {
		pieces = append(pieces, `"tools":`, tools.JSON[:tools.MarkAt], marks.tools, tools.JSON[tools.MarkAt:], ",")
	}
	if system := r.Prompt.System; r.Held == 0 && system != "" {
		pieces = append(pieces, `"system":[`, system[:len(system)-1], marks.system, "}],")
	}
	b := &Body{runs: make([][]rawjson.Value, 0, 5)}
	b.add(append(pieces, `"messages":[`)...)
	r.addMessages(b, marks.blocks)
	b.add(closing...)
	return b
}

var closing = []rawjson.Value{"]}"}

func (r *Request) len() int { return r.Log.Len() + len(r.Tail) }

func (r *Request) entry(i int) history.Entry {
	if i < r.Log.Len() {
		return r.Log.Entries()[i]
	}
	return r.Tail[i-r.Log.Len()]
}

// addMessages adds runs of the log as they are. Only the first message, which
// has no comma, the marked ones and the tail are cut into pieces anew.
func (r *Request) addMessages(b *Body, marks []blockMark) {
	marks = slices.DeleteFunc(marks, func(m blockMark) bool { return m.message < r.Held })
	for i := r.Held; i < r.len(); {
		var mark blockMark
		end := r.Log.Len()
		if len(marks) > 0 {
			end = min(end, marks[0].message)
		}
		if i > r.Held && i < end {
			b.add(r.Log.Wire(i, end)...)
			i = end
			continue
		}
		if len(marks) > 0 && marks[0].message == i {
			mark, marks = marks[0], marks[1:]
		}
		pieces := r.entry(i).AppendWire(nil, mark.block, mark.marker)
		if i == r.Held {
			pieces[0] = pieces[0][1:]
		}
		b.add(pieces...)
		i++
	}
}
