package filecmd

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"

	"github.com/tooluse/tooluse/tools/internal/folder"
	"github.com/tooluse/tooluse/tools/internal/textfile"
)

const (
	maxRevisions    = 100
	maxHistoryBytes = 64 << 20
)

// A revision is what it takes to undo one write.
type revision struct {
	conversation string
	place        folder.Place
	created      bool
	before       []byte
	after        [sha256.Size]byte
}

func newRevision(conversation string, place folder.Place, old *folder.Snapshot, data []byte) revision {
	rev := revision{conversation: conversation, place: place, created: old == nil, after: sha256.Sum256(data)}
	if old != nil {
		rev.before = old.Data
	}
	return rev
}

// A history holds the latest revisions, oldest first.
type history []revision

func (h *history) add(rev revision) {
	*h = append(*h, rev)
	for len(*h) > maxRevisions || len(*h) > 1 && h.size() > maxHistoryBytes {
		*h = slices.Delete(*h, 0, 1)
	}
}

func (h *history) size() (bytes int) {
	for _, rev := range *h {
		bytes += len(rev.before)
	}
	return bytes
}

func (r *request) undo(ctx context.Context) (string, error) {
	for i, rev := range slices.Backward(r.history) {
		if rev.conversation != r.conversation || rev.place != r.place {
			continue
		}
		text, err := r.revert(ctx, rev)
		if err == nil {
			r.history = slices.Delete(r.history, i, i+1)
		}
		return text, err
	}
	return "", errors.New("there is no edit left to undo; use str_replace to change it")
}

func (r *request) revert(ctx context.Context, rev revision) (string, error) {
	now, file, err := r.read()
	if err != nil {
		return "", err
	}
	if sha256.Sum256(now.Data) != rev.after {
		return "", errors.New("it has changed since the last edit, and undoing would lose that change; view it and use str_replace")
	}
	if rev.created {
		return "Removed " + r.path + ", which the last edit had created.", r.files.Remove(r.place)
	}
	restored, err := textfile.Parse(rev.before)
	if err != nil {
		return "", err
	}
	text := sentences("Undid the last edit of "+r.path+".", linkNote(now), snippet(file.Compare(restored)))
	return text, r.files.Write(ctx, r.place, rev.before, now)
}
