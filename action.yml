name: Eyot smoke test
description: Boots an app or an image under QEMU, and runs a command against it.

inputs:
  app:
    description: http, echo, an image, or the folder of a crate
    default: http
  folder:
    description: The folder to serve, or a program's working folder
    default: ""
  command:
    description: A shell command that gets EYOT_URL. The step fails if it does, or if the guest does. The default suits HTTP and HTTPS
    default: curl --fail --silent --show-error --output /dev/null ${EYOT_CA:+--cacert "$EYOT_CA"} "$EYOT_URL/"

runs:
  using: composite
  steps:
    - shell: bash
      # As variables, the inputs cannot become part of the script.
      env:
        APP: ${{ inputs.app }}
        FOLDER: ${{ inputs.folder }}
        COMMAND: ${{ inputs.command }}
      run: |
        "$GITHUB_ACTION_PATH/run.sh" run "$APP" ${FOLDER:+"$FOLDER"} --isolate -p 0 --exec "$COMMAND"
