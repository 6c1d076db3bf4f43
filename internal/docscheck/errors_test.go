package docscheck

import (
	"go/ast"
	"go/doc"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTroubleshootingExplainsEveryError(t *testing.T) {
	text, err := os.ReadFile(filepath.Join(repository(t), "docs", "troubleshooting.md"))
	require.NoError(t, err)
	// An error has an entry if its name is in bold. A mention elsewhere does not count.
	var explained []string
	for _, match := range regexp.MustCompile("\\*\\*`(\\w+)`\\*\\*").FindAllSubmatch(text, -1) {
		explained = append(explained, string(match[1]))
	}
	assert.ElementsMatch(t, exportedErrors(t, repository(t)), explained, "A is the root package, and B is docs/troubleshooting.md")
}

func TestErrorsAreFoundAsValuesAndAsTypes(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, filepath.Join(dir, "lib_test.go"), "package lib\nvar ErrOfATest error")
	writeFile(t, filepath.Join(dir, "lib.go"), `package lib
var ErrAlone, errHidden, Other error
var (
	ErrInGroup = ErrAlone
)
type Failure struct{}
var ErrTyped *Failure
func (*Failure) Error() string { return "" }
type Plain struct{}
func (Plain) String() string { return "" }
`)
	assert.ElementsMatch(t, []string{"ErrAlone", "ErrInGroup", "ErrTyped", "Failure"}, exportedErrors(t, dir))
}

// exportedErrors names the Err variables of the package in dir, and its types that have an Error method.
func exportedErrors(t *testing.T, dir string) []string {
	paths, err := filepath.Glob(filepath.Join(dir, "*.go"))
	require.NoError(t, err)
	positions := token.NewFileSet()
	var files []*ast.File
	for _, path := range paths {
		file, err := parser.ParseFile(positions, path, nil, parser.SkipObjectResolution)
		require.NoError(t, err)
		files = append(files, file)
	}
	pkg, err := doc.NewFromFiles(positions, files, "")
	require.NoError(t, err)

	var names []string
	vars := pkg.Vars
	for _, typ := range pkg.Types {
		vars = append(vars, typ.Vars...)
		if slices.ContainsFunc(typ.Methods, func(m *doc.Func) bool { return m.Name == "Error" }) {
			names = append(names, typ.Name)
		}
	}
	for _, group := range vars {
		names = append(names, slices.DeleteFunc(group.Names, func(name string) bool { return !strings.HasPrefix(name, "Err") })...)
	}
	return names
}
