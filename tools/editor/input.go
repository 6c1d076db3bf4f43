package editor

import "github.com/tooluse/tooluse/tools/internal/filecmd"

// Input is what the model asks of the editor. Unmarshal a call's input into it to
// decide on the call, as in [tooluse.NeedsApprovalIf]. A field that the model left
// out is zero.
type Input struct {
	// Command is "view", "create", "str_replace", "insert" or "undo_edit".
	Command string `json:"command"`
	// Path is as the model wrote it. With ".." or a symbolic link it can lead
	// anywhere under the root, so its start does not say which file is meant.
	Path string `json:"path"`

	// ViewRange has the first and last line to view. A last of -1 is the end.
	ViewRange []int `json:"view_range,omitempty"`
	// FileText is the content for create.
	FileText string `json:"file_text"`
	// str_replace replaces OldStr with NewStr.
	OldStr string `json:"old_str"`
	NewStr string `json:"new_str"`
	// InsertText is what insert adds after line InsertLine, even if the model sent
	// it as new_str.
	InsertLine int    `json:"insert_line"`
	InsertText string `json:"insert_text"`
}

// UnmarshalJSON reads the input exactly as the Tool does, so that what is judged
// is what runs. In particular "PATH" is not read as "path".
func (in *Input) UnmarshalJSON(data []byte) error {
	fields, err := filecmd.ParseFields(data)
	*in = Input(fields)
	return err
}
