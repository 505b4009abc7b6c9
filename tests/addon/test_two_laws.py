"""Any mix of Snugfit's commands and ordinary edits keeps two laws.

1. Apply, Refine and From Present Shape keep every edit made since Fit.
2. Clear takes out the fit and nothing else.

Every point and bone carries a number, so the test knows where each belongs whatever is done to its object.
Set SNUGFIT_EXAMPLES for a longer run.
"""

import os
import tempfile
from pathlib import Path

import bmesh
import bpy
import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from blender_support import add_key, only
from snugfit.addon.cli.console import silence
from snugfit.addon.data import arrays, reading
from snugfit.addon.jobs.progress import finish
from snugfit.addon.jobs.refine import begin_refining
from snugfit.addon.options import split
from snugfit.core.mesh.rotations import best_similarity
from support import apart, ball, cube
from tools import characters, models, scenes

ANIMAL = characters.generated_character(cuts=10, points=2500)
SCAN = models.moved(ANIMAL.case, 3, 1.6, 12.0).target
EDIT = 0.4  # How far every edit moves something.
PICK = st.integers(0, 99)


def meshes():
    return sorted(
        (one for one in bpy.context.scene.objects if "number" in getattr(one.data, "attributes", ())), key=str
    )


def tagged(tag):
    return next((one for one in bpy.context.scene.objects if one.get("tag") == tag), None)


def places(shown=False):
    """By number, in the world. Bones have negative numbers."""
    bpy.context.view_layer.update()
    found = {}
    for one in meshes():
        local = reading.shown_shape(one) if shown else reading.basis(one)
        numbers = arrays.attribute(one.data, "number").round().astype(int).tolist()
        found |= dict(zip(numbers, reading.transform(one.matrix_world, local), strict=True))
    for bone in (rig := tagged("rig")).data.bones if tagged("rig") else ():
        for end, place in enumerate((bone.head_local, bone.tail_local)):
            found[-2 * bone["number"] - end] = np.array(rig.matrix_world @ place)
    found.pop(0, None)
    return found


class Laws(RuleBasedStateMachine):
    @initialize(rigged=st.booleans())
    def build(self, rigged):
        scenes.empty_scene()
        rig, body = characters.build(ANIMAL)
        hat = scenes.add_object("Hat", cube()[0] * (0.2, 0.2, 0.1), cube()[1])
        hat.location, hat.parent, hat.snugfit.carry_as = (0, 0.1, 0.75), body, "RIGID"
        add_key(bpy.data.objects["tights"], "Puffed", 1.1 * ANIMAL.parts["tights"])
        for number, bone in enumerate(rig.data.bones, 1):
            bone["number"] = number
        rig["tag"], body["tag"], self.count = "rig", "body", 1
        for one in [one for one in bpy.data.objects if one.type == "MESH"]:
            self.number(one)
            if not rigged:
                bpy.context.view_layer.update()
                world = one.matrix_world.copy()
                one.modifiers.clear()
                one.parent, one.parent_type, one.matrix_world = None if one == body else body, "OBJECT", world
        if not rigged:
            bpy.data.objects.remove(rig)
        self.skin = set(arrays.attribute(body.data, "number").astype(int).tolist())
        scenes.add_object("Scan", SCAN.vertices, SCAN.faces)
        self.homes, self.edits, self.fitted, self.blocks = places(), {}, False, len(bpy.data.actions)

    def number(self, one):
        count = len(one.data.vertices)
        arrays.set_attribute(one.data, "number", np.arange(self.count, self.count + count, dtype=float))
        self.count += count

    def other(self, pick):
        others = [one for one in meshes() if one != tagged("body")]
        return others[pick % len(others)] if others else None

    def edit(self, change):
        """Before a fit an edit makes a new template. After it, Clear must leave it in."""
        before = places()
        change()
        for number, place in places().items():
            if not self.fitted:
                self.homes[number] = place
            elif number in before and apart(place, before[number]) > 1e-3:
                self.edits[number] = self.edits.get(number, 0) + 1

    def check_kept(self, command, most):
        """Law 1. The family moves no more than the skin does."""
        before = places(shown=True)
        with silence():
            command()
        moves = {number: apart(place, before[number]) for number, place in places(shown=True).items()}
        skin = max(move for number, move in moves.items() if number in self.skin)
        assert skin < most and max(moves.values()) < 2 * skin + self.sculpted * EDIT / 4 + 1e-3
        self.sculpted = 0

    @rule()
    def fit(self):
        with silence():
            bpy.ops.snugfit.fit(source=tagged("body").name, target="Scan", keep="NTH", nth=10)
        if self.fitted:
            self.check_follows_the_skin()
        self.fitted, self.sculpted = True, 0

    def check_follows_the_skin(self):
        now, skin = places(shown=True), list(self.skin)
        whole = best_similarity(*(np.array([each[number] for number in skin]) for each in (self.homes, now)))
        for number in self.homes.keys() - self.edits.keys() - self.skin:
            assert apart(whole(self.homes[number]), now[number]) < whole.scale

    @precondition(lambda self: self.fitted)
    @rule(live=st.booleans())
    def go_on(self, live):
        def refine():
            finish(begin_refining(tagged("body"), bpy.data.objects["Scan"], *split({}))).keep()

        def from_present():
            bpy.ops.snugfit.fit(source=tagged("body").name, target="Scan", from_present=True, keep="LAST")

        self.check_kept(refine if live else from_present, EDIT)

    @precondition(lambda self: self.fitted)
    @rule()
    def apply(self):
        self.check_kept(lambda: bpy.ops.snugfit.apply(source=tagged("body").name), 1e-4)
        self.check_nothing_is_left()
        self.homes, self.edits, self.fitted = places(), {}, False

    @precondition(lambda self: self.fitted)
    @rule()
    def clear(self):
        """Law 2. The character may have been moved as a whole."""
        with silence():
            bpy.ops.snugfit.clear(source=tagged("body").name)
        now = places()
        shift = now[min(self.skin)] - self.homes[min(self.skin)]
        assert np.linalg.norm(shift) < 1e-3 + 1.01 * self.shifted
        for number, home in self.homes.items():
            gap, edits = apart(now[number] - shift, home), self.edits.get(number, 0)
            assert gap < 2e-4 + 2 * EDIT * edits and (edits != 1 or gap > EDIT / 4), number
        self.check_nothing_is_left()
        self.homes, self.edits, self.fitted, self.shifted = now, {}, False, 0

    shifted = sculpted = 0

    def check_nothing_is_left(self):
        assert len(bpy.data.actions) == self.blocks
        for one in meshes():
            assert not [name for name in one.data.attributes.keys() if "snugfit" in name]  # noqa: SIM118
            assert "change" not in one.snugfit

    @precondition(lambda self: self.fitted)
    @rule(command=st.sampled_from(["apply", "clear"]))
    def undo(self, command):
        before = places(shown=True)
        with silence():
            bpy.ops.ed.undo_push()
            getattr(bpy.ops.snugfit, command)(source=tagged("body").name)
            bpy.ops.ed.undo_push()
            bpy.ops.ed.undo()
        assert max(apart(place, before[number]) for number, place in places(shown=True).items()) < 1e-5

    @rule()
    def save_and_reopen(self):
        with tempfile.TemporaryDirectory() as folder, silence():
            bpy.ops.wm.save_as_mainfile(filepath=str(Path(folder, "a.blend")))
            bpy.ops.wm.open_mainfile(filepath=str(Path(folder, "a.blend")))

    @precondition(lambda self: self.fitted)
    @rule()
    def sculpt_the_tail(self):
        body = tagged("body")
        tip = arrays.attribute(body.data, "number").round() == min(self.skin) + ANIMAL.case.vertices[:, 2].argmax()
        key = max((key for key in body.data.shape_keys.key_blocks if "Snugfit" in key.name), key=lambda key: key.value)
        key.points[int(tip.argmax())].co.x += EDIT / 8
        self.sculpted += 1

    @rule(pick=PICK, vertex=PICK)
    def pull_a_vertex(self, pick, vertex):
        def pull():
            step = np.linalg.solve(np.array(one.matrix_world)[:3, :3], (0, 0, EDIT))
            keys = one.data.shape_keys
            for points in [one.data.vertices, *(key.points for key in (keys.key_blocks if keys else ()))]:
                points[vertex % len(points)].co = np.array(points[vertex % len(points)].co) + step

        if one := self.other(pick):
            self.edit(pull)

    @rule(pick=PICK)
    def move_an_object(self, pick):
        if one := self.other(pick):
            self.edit(lambda: only(one) or bpy.ops.transform.translate(value=(EDIT, 0, 0)))

    @precondition(lambda self: tagged("rig"))
    @rule(pick=PICK)
    def lengthen_a_bone(self, pick):
        def lengthen():
            only(rig := tagged("rig"))
            bpy.ops.object.mode_set(mode="EDIT")
            bone = next(bone for bone in rig.data.edit_bones if bone["number"] == 2 + pick % 5)
            bone.length += EDIT / rig.matrix_world.median_scale
            bpy.ops.object.mode_set(mode="OBJECT")

        self.edit(lengthen)

    @rule()
    def move_the_character(self):
        """The scan goes along, so that the fit still lies on it."""
        only(*[one for one in bpy.context.scene.objects if not one.parent])
        bpy.ops.transform.translate(value=(0, 3, 0))
        self.homes, self.shifted = (self.homes, self.shifted + 3) if self.fitted else (places(), 0)

    @rule(pick=PICK)
    def add_a_vertex(self, pick):
        mesh, edited = meshes()[pick % len(meshes())].data, bmesh.new()
        edited.from_mesh(mesh)
        edited.edges.ensure_lookup_table()
        made = bmesh.utils.edge_split(edge := edited.edges[pick % len(edited.edges)], edge.verts[0], 0.5)[1]
        made[edited.verts.layers.float["number"]] = 0
        edited.to_mesh(mesh)

    @rule(pick=PICK)
    def sort_elements(self, pick):
        only(meshes()[pick % len(meshes())])
        bpy.ops.object.mode_set(mode="EDIT")
        bpy.ops.mesh.select_all(action="SELECT")
        with silence():
            bpy.ops.mesh.sort_elements(type="RANDOMIZE", elements={"VERT"}, seed=pick)
        bpy.ops.object.mode_set(mode="OBJECT")

    @rule(pick=PICK, second=PICK, stranger=st.booleans())
    def join(self, pick, second, stranger):
        if (one := self.other(pick)) and (stranger or self.other(second) != one):
            place = reading.transform(one.matrix_world, reading.basis(one)[0])
            added = ball(0.05, place, 12)
            only(scenes.add_object("Button", added.vertices, added.faces) if stranger else self.other(second), one)
            with silence():
                bpy.ops.object.join()

    @rule(pick=PICK)
    def add_a_shape_key(self, pick):
        one = meshes()[pick % len(meshes())]
        add_key(one, "Mine", reading.basis(one) + 0.01)

    @rule(pick=PICK)
    def rename(self, pick):
        meshes()[pick % len(meshes())].name += "x"
        if rig := tagged("rig"):
            rig.data.bones[pick % len(rig.data.bones)].name += "x"

    @rule(pick=PICK)
    def unparent(self, pick):
        """The body keeps its armature by its modifier. Any other object then no longer belongs, and is not carried."""
        if (one := meshes()[pick % len(meshes())]).modifiers or (self.fitted and one != tagged("body")):
            only(one)
            bpy.ops.object.parent_clear(type="CLEAR_KEEP_TRANSFORM")
            if not one.modifiers:
                only(one, tagged("body"))
                bpy.ops.object.parent_set(keep_transform=True)

    @rule(pick=PICK, everything=st.booleans())
    def apply_transforms(self, pick, everything):
        character = [*meshes(), *filter(None, [tagged("rig")])]
        only(*character if everything else [character[pick % len(character)]])
        with silence():
            bpy.ops.object.transform_apply()


TestLaws = pytest.mark.slow(Laws.TestCase)
TestLaws.settings = settings(max_examples=int(os.environ.get("SNUGFIT_EXAMPLES", 12)), stateful_step_count=25)


def fitted_character():
    laws = Laws()
    laws.build(rigged=True)
    laws.fit()
    return laws


def test_eyes_on_bones_are_cleared_after_the_body_was_unparented():
    (laws := fitted_character()).unparent(pick=0)
    assert tagged("body").parent is None
    laws.clear()


def test_applying_every_transform_leaves_a_fitted_character_where_it_is():
    laws, before = fitted_character(), places()
    laws.apply_transforms(pick=0, everything=True)
    assert max(apart(place, before[number]) for number, place in places().items()) < 1e-4
    laws.clear()


def test_two_rigid_objects_that_were_joined_stay_as_they_are_under_refine():
    (laws := fitted_character()).join(pick=1, second=0, stranger=False)
    assert "Hat" not in bpy.data.objects
    laws.go_on(live=True)
    laws.go_on(live=True)
    laws.clear()
