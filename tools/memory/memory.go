// Package memory implements Anthropic's memory tool, with which the model keeps
// notes from one conversation to the next.
//
// The model sees a directory of your choice as /memories, and never its real
// path. Files are read and written as by package editor.
package memory

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/internal/filecmd"
	"github.com/tooluse/tooluse/tools/internal/folder"
)

const top = "/memories"

// Config configures a Tool. Only Root is required.
type Config struct {
	// Root is the directory that holds the memories. It is made if it is missing.
	// Every conversation that has the Tool can read and delete all of it, so
	// give each user a directory of their own.
	Root string

	// MaxFileBytes is the size of the largest file that is read or written. The
	// default is 10 MiB.
	MaxFileBytes int
}

// A Tool is the model's memory. It is safe for concurrent use, also beside other
// Tools on the same files, and needs no closing.
type Tool struct {
	service *filecmd.Service
}

// New checks cfg and returns a Tool.
func New(cfg Config) (*Tool, error) {
	switch {
	case cfg.Root == "":
		return nil, errors.New("memory: Root is required")
	case cfg.MaxFileBytes < 0:
		return nil, errors.New("memory: MaxFileBytes is negative")
	}
	if err := os.MkdirAll(cfg.Root, 0o700); err != nil {
		return nil, fmt.Errorf("memory: Root: %w", err)
	}
	root, err := folder.New(cfg.Root)
	if err != nil {
		return nil, fmt.Errorf("memory: Root: %w", err)
	}
	root.Private = true
	return &Tool{&filecmd.Service{
		Folder:       root,
		Top:          top,
		Local:        local,
		Commands:     []string{"view", "create", "str_replace", "insert", "delete", "rename"},
		MaxFileBytes: cfg.MaxFileBytes,
	}}, nil
}

// disguised matches a dot or separator in another spelling. Nothing here decodes
// one, but a program that later serves or copies the files might.
var disguised = regexp.MustCompile(`(?i)%(25)*(2e|2f|5c)|\\`)

func local(path string) (string, error) {
	if disguised.MatchString(path) {
		return "", errors.New("it has a backslash, or a URL-encoded dot or slash; use plain names with / between them")
	}
	if rest, ok := strings.CutPrefix(path+"/", top+"/"); ok {
		return rest, nil
	}
	return "", folder.ErrOutside
}

// Definition declares memory_20250818.
func (t *Tool) Definition() tooluse.Definition {
	return tooluse.Definition{
		Type:        "memory_20250818",
		Name:        "memory",
		Description: "Keeps notes in files under " + top + ", which last between conversations.",
		InputSchema: t.service.Schema(),
		Serial:      true,
	}
}

// Execute checks and runs one command. A failure is a Result that tells the
// model what to do. It returns an error only if ctx has ended.
func (t *Tool) Execute(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
	return t.service.Execute(ctx, call)
}
