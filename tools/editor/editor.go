// Package editor implements Anthropic's text editor tool on the files under one
// directory.
//
// An edit changes no byte outside its match, whatever the file's encoding and
// line endings. A write is atomic, keeps the file's mode and owner, and goes
// through a symbolic link to its target. Other hard links to the file keep the
// old content.
package editor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/internal/filecmd"
	"github.com/tooluse/tooluse/tools/internal/folder"
)

// Config configures a Tool. Only Root is required.
type Config struct {
	// Root is the directory that the model may read and change. It must exist.
	// The model gives absolute paths, so name Root in the prompt.
	Root string

	// MaxFileBytes is the size of the largest file that is read or written. The
	// default is 10 MiB.
	MaxFileBytes int

	// MaxViewBytes bounds the lines of one view, counted in bytes of UTF-8. A
	// longer view says how to get the rest. The default is 90,000, which fits
	// the default of [tooluse.ExecConfig.MaxResultBytes].
	MaxViewBytes int

	// Undo selects the older text_editor_20250124, which has undo_edit and is
	// for older models. The Tool then keeps its last 100 edits in memory, up to
	// 64 MiB. A conversation can undo only its own.
	Undo bool
}

// A Tool is the text editor. It is safe for concurrent use, also beside other
// Tools on the same files, and needs no closing.
type Tool struct {
	cfg     Config
	service *filecmd.Service
}

// New checks cfg and returns a Tool.
func New(cfg Config) (*Tool, error) {
	switch {
	case cfg.Root == "":
		return nil, errors.New("editor: Root is required")
	case cfg.MaxFileBytes < 0:
		return nil, errors.New("editor: MaxFileBytes is negative")
	case cfg.MaxViewBytes < 0:
		return nil, errors.New("editor: MaxViewBytes is negative")
	}
	root, err := folder.New(cfg.Root)
	if err != nil {
		return nil, fmt.Errorf("editor: Root: %w", err)
	}
	service := &filecmd.Service{
		Folder:       root,
		Top:          root.Path(),
		Local:        func(path string) (string, error) { return local(root, path) },
		Commands:     []string{"view", "create", "str_replace", "insert"},
		Hide:         func(name string) bool { return strings.HasPrefix(name, ".") },
		HideNote:     "Names that start with a dot are left out.",
		MaxFileBytes: cfg.MaxFileBytes,
		MaxViewBytes: cfg.MaxViewBytes,
	}
	if cfg.Undo {
		service.Commands = append(service.Commands, "undo_edit")
	}
	return &Tool{cfg, service}, nil
}

func local(root *folder.Folder, path string) (string, error) {
	if !filepath.IsAbs(path) {
		return "", fmt.Errorf("it is not absolute; start it with %s", root.Path())
	}
	if rest, ok := root.Local(path); ok {
		return rest, nil
	}
	return "", folder.ErrOutside
}

// Definition declares text_editor_20250728, or the older version with [Config.Undo].
func (t *Tool) Definition() tooluse.Definition {
	def := tooluse.Definition{
		Type:        "text_editor_20250728",
		Name:        "str_replace_based_edit_tool",
		Description: "Views, creates and edits text files, and lists directories.",
		InputSchema: t.service.Schema(),
		Serial:      true,
	}
	if t.cfg.Undo {
		def.Type, def.Name = "text_editor_20250124", "str_replace_editor"
	} else if t.cfg.MaxViewBytes > 0 {
		def.Extra = map[string]json.RawMessage{"max_characters": json.RawMessage(strconv.Itoa(t.cfg.MaxViewBytes))}
	}
	return def
}

// Execute checks and runs one command. A failure is a Result that tells the
// model what to do, and leaves the file as it was. It returns an error only
// if ctx has ended.
func (t *Tool) Execute(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
	return t.service.Execute(ctx, call)
}
