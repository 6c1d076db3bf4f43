package store

import "context"

// WithFile lets a test stop while it holds a lock.
func (d *Dir) WithFile(ctx context.Context, id string, use func(path string) error) error {
	return d.withFile(ctx, id, use)
}
