package filecmd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/tooluse/tooluse/internal/media"
	"github.com/tooluse/tooluse/tools/internal/folder"
	"github.com/tooluse/tooluse/tools/internal/textfile"
)

func (r *request) create(ctx context.Context) (string, error) {
	text, err := r.in.text("file_text")
	if err != nil {
		return "", err
	}
	if namesDirectory(r.path) {
		return "", errors.New("it names a directory; give the path of a file, and its directories will be made")
	}
	old, file, err := r.read()
	verb := "Overwrote"
	switch {
	case errors.Is(err, folder.ErrNotExist):
		verb = "Created"
		file, err = textfile.New(text)
	case err == nil:
		file, err = file.Rewrite(text)
	}
	if err != nil {
		return "", err
	}
	return sentences(verb+" "+r.path+".", file.Format(), linkNote(old)), r.save(ctx, old, file)
}

func (r *request) replace(ctx context.Context) (string, error) {
	oldText, oldErr := r.in.text("old_str")
	newText, newErr := r.in.replacement()
	if err := cmp.Or(oldErr, newErr); err != nil {
		return "", err
	}
	return r.edit(ctx, func(f *textfile.File) (textfile.Edit, error) { return f.Replace(oldText, newText) })
}

func (r *request) insert(ctx context.Context) (string, error) {
	text, err := r.in.text(r.in.insertKey())
	var after integer
	if err := cmp.Or(r.in.decode("insert_line", "an integer", &after), err); err != nil {
		return "", err
	}
	return r.edit(ctx, func(f *textfile.File) (textfile.Edit, error) { return f.Insert(int(after), text) })
}

func (r *request) delete(context.Context) (string, error) {
	return "Deleted " + r.path + ".", r.files.Remove(r.place)
}

func (r *request) rename(context.Context) (string, error) {
	path, place, err := r.locate("new_path", (*folder.Handle).ResolveName)
	if err != nil {
		return "", err
	}
	if namesDirectory(path) && !r.files.IsDir(r.place) {
		return "", errors.New("new_path names a directory; end it with the file's name")
	}
	return "Renamed " + r.path + " to " + path + ".", r.files.Rename(r.place, place)
}

func (r *request) edit(ctx context.Context, change func(*textfile.File) (textfile.Edit, error)) (string, error) {
	old, file, err := r.read()
	if err != nil {
		return "", err
	}
	edit, err := change(file)
	if err != nil {
		return "", err
	}
	if err := r.save(ctx, old, edit.File); err != nil {
		return "", err
	}
	return sentences("Edited "+r.path+".", linkNote(old), snippet(edit)), nil
}

func (r *request) read() (*folder.Snapshot, *textfile.File, error) {
	snapshot, err := r.files.Read(r.place, r.fileLimit())
	if err != nil {
		return nil, nil, err
	}
	file, err := textfile.Parse(snapshot.Data)
	if err != nil {
		if kind := media.Kind(snapshot.Data); kind != "" {
			err = fmt.Errorf("%w (%s)", err, kind)
		}
		err = fmt.Errorf("%w; use another tool for it", err)
	}
	return snapshot, file, err
}

func (r *request) save(ctx context.Context, old *folder.Snapshot, file *textfile.File) error {
	data := file.Bytes()
	if len(data) > r.fileLimit() {
		return fmt.Errorf("it would be too large: %d bytes, and the limit is %d; split it into several files", len(data), r.fileLimit())
	}
	if err := r.files.Write(ctx, r.place, data, old); err != nil {
		return err
	}
	if slices.Contains(r.Commands, "undo_edit") {
		r.history.add(newRevision(r.conversation, r.place, old, data))
	}
	return nil
}

func namesDirectory(path string) bool {
	_, name := filepath.Split(path)
	return name == "" || name == "."
}

func linkNote(old *folder.Snapshot) string {
	if old == nil || !old.HardLinked() {
		return ""
	}
	return "It was a hard link, and its other names keep the old content."
}
