"""What is set in a skin: eyeballs, teeth and lashes, as islands of the source or as meshes of their own."""
