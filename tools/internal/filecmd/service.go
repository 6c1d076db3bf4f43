// Package filecmd serves the commands of the editor and memory tools, and words
// their results.
package filecmd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/internal/folder"
)

const (
	defaultFileBytes = 10 << 20
	// defaultViewBytes leaves room for notes under a Registry's default cap.
	defaultViewBytes = 90_000
	maxPathBytes     = 4096
)

// A Service runs commands on a folder. Set its fields before its first call.
type Service struct {
	Folder *folder.Folder
	// Top is the model's name for the folder.
	Top string
	// Local makes a path of the model's relative to the folder.
	Local    func(path string) (string, error)
	Commands []string
	// Hide, if set, says which names a listing leaves out, and HideNote tells the model.
	Hide     func(name string) bool
	HideNote string
	// MaxFileBytes and MaxViewBytes have defaults.
	MaxFileBytes, MaxViewBytes int

	history history // guarded by the folder's lock
}

// A request is one call, while it has the folder to itself.
type request struct {
	*Service
	files        *folder.Handle
	in           input
	conversation string
	path         string // as the model gave it
	place        folder.Place
	// attached follows the result's text. It is the image or PDF that a view shows.
	attached []tooluse.Block
}

type command struct {
	run     func(*request, context.Context) (string, error)
	pathKey string
	resolve resolver
}

type resolver func(*folder.Handle, string) (folder.Place, error)

var commands = map[string]command{
	"view":        {(*request).view, "path", (*folder.Handle).Resolve},
	"create":      {(*request).create, "path", (*folder.Handle).Resolve},
	"str_replace": {(*request).replace, "path", (*folder.Handle).Resolve},
	"insert":      {(*request).insert, "path", (*folder.Handle).Resolve},
	"undo_edit":   {(*request).undo, "path", (*folder.Handle).Resolve},
	"delete":      {(*request).delete, "path", (*folder.Handle).ResolveName},
	"rename":      {(*request).rename, "old_path", (*folder.Handle).ResolveName},
}

// Execute serves a call. The error is ctx's: any other failure is a Result.
func (s *Service) Execute(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
	content, err := s.run(ctx, call)
	if err != nil && errors.Is(err, ctx.Err()) {
		return tooluse.Result{}, err
	}
	if err != nil {
		content = []tooluse.Block{tooluse.Text("Error: " + err.Error() + ".")}
	}
	return tooluse.Result{Content: content, IsError: err != nil}, nil
}

func (s *Service) run(ctx context.Context, call tooluse.Call) ([]tooluse.Block, error) {
	in, err := parseInput(call.Input)
	if err != nil {
		return nil, err
	}
	name, err := in.text("command")
	if err != nil || !slices.Contains(s.Commands, name) {
		return nil, fmt.Errorf("command must be one of %s", strings.Join(s.Commands, ", "))
	}
	files, err := s.Folder.Open(ctx)
	if err != nil {
		return nil, err
	}
	defer files.Close()

	cmd, r := commands[name], &request{Service: s, files: files, in: in, conversation: call.ConversationID}
	if r.path, r.place, err = r.locate(cmd.pathKey, cmd.resolve); err != nil {
		return nil, err
	}
	text, err := cmd.run(r, ctx)
	if err != nil {
		return nil, fmt.Errorf("%s failed on %s: %w", name, r.path, err)
	}
	return append([]tooluse.Block{tooluse.Text(text)}, r.attached...), nil
}

// locate reads the path under key, and finds where it leads.
func (r *request) locate(key string, resolve resolver) (string, folder.Place, error) {
	path, err := r.in.text(key)
	if err != nil {
		return "", "", err
	}
	if path == "" || len(path) > maxPathBytes || strings.Contains(path, "\x00") {
		return "", "", fmt.Errorf("%s is empty, too long or has a NUL character; give a path under %s", key, r.Top)
	}
	var place folder.Place
	local, err := r.Local(path)
	if err == nil {
		place, err = resolve(r.files, local)
	}
	if errors.Is(err, folder.ErrOutside) {
		err = fmt.Errorf("it leads outside %s; use a path under that directory", r.Top)
	}
	if err != nil {
		return "", "", fmt.Errorf("cannot use the %s %s: %w", key, path, err)
	}
	return path, place, nil
}

func (s *Service) fileLimit() int { return cmp.Or(s.MaxFileBytes, defaultFileBytes) }
func (s *Service) viewLimit() int { return cmp.Or(s.MaxViewBytes, defaultViewBytes) }

// sentences joins those that are not empty.
func sentences(all ...string) string {
	return strings.Join(slices.DeleteFunc(all, func(s string) bool { return s == "" }), " ")
}
