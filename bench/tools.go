package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"sync/atomic"
)

const (
	modeStat  = "stat"
	modeRead  = "read"
	modeWrite = "write"
	modeView  = "view"

	resultSize = 4 * kb
	fileSize   = 64 * kb
)

// toolInput is every tool's input. Its tags give each library the same schema.
type toolInput struct {
	Path    string `json:"path" jsonschema:"description=Path of the file" description:"Path of the file"`
	Mode    string `json:"mode" jsonschema:"description=What to do,enum=stat,enum=read,enum=write,enum=view" description:"What to do" enum:"stat,read,write,view"`
	Offset  int    `json:"offset,omitempty" jsonschema:"description=First byte to read" description:"First byte to read"`
	Content string `json:"content,omitempty" jsonschema:"description=Text to write" description:"Text to write"`
}

// toolSchema is what the tags say, for the SDK, which can take it as it is.
const toolSchema = `{"type":"object","properties":{
	"path":{"type":"string","description":"Path of the file"},
	"mode":{"type":"string","description":"What to do","enum":["stat","read","write","view"]},
	"offset":{"type":"integer","description":"First byte to read"},
	"content":{"type":"string","description":"Text to write"}},"required":["path","mode"]}`

// constrainedSchema adds pattern, format, default and oneOf to [toolSchema].
const constrainedSchema = `{"type":"object","properties":{
	"path":{"type":"string","description":"Path of the file","pattern":"^[a-z0-9/._-]+$"},
	"mode":{"type":"string","description":"What to do","enum":["stat","read","write","view"]},
	"offset":{"type":"integer","description":"First byte to read"},
	"content":{"type":"string","description":"Text to write"},
	"since":{"type":"string","format":"date-time"},
	"encoding":{"type":"string","default":"utf-8"},
	"lines":{"oneOf":[{"type":"integer"},{"type":"object",
		"properties":{"first":{"type":"integer"},"last":{"type":"integer"}},"required":["first","last"]}]}},
	"required":["path","mode"]}`

// constrainedInput gives ours that schema.
type constrainedInput struct {
	toolInput
	Since    string          `json:"since"`
	Encoding string          `json:"encoding"`
	Lines    json.RawMessage `json:"lines"`
}

func (constrainedInput) JSONSchema() json.RawMessage { return json.RawMessage(constrainedSchema) }

// toolDescription brings a definition to about 635 bytes.
const toolDescription = "Works on one file of a project. Use stat to learn its size, read to get a part of its text, " +
	"write to replace it, and view to see it as an image. Paths are relative to the root of the project. " +
	"A read returns at most 4 KB, so read a long file in parts."

func toolName(i int) string { return fmt.Sprintf("project_%02d", i) }

// A toolbox is the handler behind every tool of every library.
type toolbox struct {
	file, png []byte
	calls     atomic.Int64 // that succeeded
}

// A toolOutput has text or an image.
type toolOutput struct {
	text string
	png  []byte
}

func newToolbox(w workload) (box *toolbox, err error) {
	box = &toolbox{file: logFile(seeded(), fileSize)}
	if w.mode == modeView {
		box.png, err = screenshot(seeded())
	}
	return box, err
}

// handle returns fresh memory each time, as a tool that read a file would.
func (b *toolbox) handle(in toolInput) (toolOutput, error) {
	var out toolOutput
	switch {
	case in.Mode == modeStat && in.Path != "":
		out.text = fmt.Sprintf("%d bytes", len(b.file))
	case in.Mode == modeRead && in.Offset > 0:
		out.text = string(b.file[in.Offset:][:resultSize])
	case in.Mode == modeWrite && in.Content != "":
		out.text = fmt.Sprintf("wrote %d bytes", len(in.Content))
	case in.Mode == modeView:
		out.png = bytes.Clone(b.png)
	default:
		return out, fmt.Errorf("the input for %q is not whole", in.Path)
	}
	b.calls.Add(1)
	return out, nil
}
