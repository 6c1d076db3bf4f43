package dispatch

// early is what a group knows of its list of tasks while that is being written.
type early struct {
	mayStart map[string]bool // by id; false once it has started
	barred   bool
	ended    []ending // held back until the list is whole
}

// Expect tells the group of the next task of a list that is not whole yet. If it
// is safe, it may start before [Group.Run], unless it would overtake one that must
// wait: a barrier, an id that is repeated, or a task for which there is no slot.
func (g *Group) Expect(id string, barrier, safe bool) {
	e := &g.early
	if e.mayStart == nil {
		e.mayStart = map[string]bool{}
	}
	_, repeated := e.mayStart[id]
	if e.barred = e.barred || barrier || repeated; !e.barred {
		e.mayStart[id] = safe && len(e.mayStart) < g.width
	}
}

// StartEarly starts an expected task, if it may. The list that is given to
// [Group.Run] must then have it.
func (g *Group) StartEarly(id string, task func() *Task) {
	if g.early.mayStart[id] {
		g.early.mayStart[id] = false
		g.launch(task())
	}
}

// Expected counts the tasks that were expected before the first barrier.
func (g *Group) Expected() int { return len(g.early.mayStart) }

func (g *Group) settleEarly() {
	for len(g.early.ended) > 0 {
		e := g.early.ended[0]
		g.early.ended = g.early.ended[1:]
		g.ended(e)
	}
}
