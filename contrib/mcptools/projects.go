package mcptools

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// projectsIn returns the settings for each directory, which are under "projects" in a file
// such as ~/.claude.json. It passes over any of another shape, as that is some other program's.
func projectsIn(root node) []node {
	dirs, _ := root.member("projects").members()
	return slices.DeleteFunc(dirs, func(dir node) bool {
		_, err := dir.members()
		return err != nil
	})
}

// withProject adds a project's entries to the general ones. They replace those of the same name.
func withProject(general []node, project node) ([]node, error) {
	own, _, err := entriesUnder(project)
	if err := cmp.Or(err, distinct(own)); err != nil {
		return general, err
	}
	general = slices.DeleteFunc(general, func(g node) bool {
		return slices.ContainsFunc(own, func(o node) bool { return o.key == g.key })
	})
	disabled, _ := project.member("disabledmcpservers").elements()
	return slices.DeleteFunc(append(general, own...), func(entry node) bool {
		return slices.ContainsFunc(disabled, func(name node) bool {
			text, _ := name.scalar()
			return text == entry.key
		})
	}), nil
}

// leftOut names the projects that have servers, for a working directory that is in none.
// It is nil if no project has any.
func leftOut(projects []node) error {
	var first node
	var dirs []string
	for _, p := range slices.Backward(projects) {
		if entries, _, _ := entriesUnder(p); len(entries) > 0 {
			first, dirs = p, slices.Insert(dirs, 0, p.key)
		}
	}
	if dirs == nil {
		return nil
	}
	return first.errorf(`the servers under "projects" are left out, as the working directory is in none of %s`, strings.Join(dirs, ", "))
}

// nearest returns the innermost project that holds the working directory.
func nearest(projects []node) (node, bool) {
	dir, _ := os.Getwd()
	for {
		here, err := os.Stat(dir)
		for _, p := range projects {
			if there, _ := os.Stat(p.key); err == nil && there != nil && filepath.IsAbs(p.key) && os.SameFile(here, there) {
				return p, true
			}
		}
		if filepath.Dir(dir) == dir {
			return node{}, false
		}
		dir = filepath.Dir(dir)
	}
}
